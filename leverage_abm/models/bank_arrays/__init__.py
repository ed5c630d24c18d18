"""`BankArray`, and how either engine calls it."""
