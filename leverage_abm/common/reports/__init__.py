"""The one form in which every result is shown: in a terminal, a notebook or report.html."""
