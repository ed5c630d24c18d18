"""Who takes part in a model's market: those who join it, and those who fail or leave."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from mesa.agent import AgentSet

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise
from leverage_abm.common.subclasses import has_own, is_bank_array, is_ours
from leverage_abm.models.agents.bank import Bank
from leverage_abm.models.agents.investor import Borrower, Investor
from leverage_abm.models.agents.recoveries import expected_losses, loss_of_outsiders, settle_loans
from leverage_abm.models.parameters.bank_types import entries_of
from leverage_abm.models.parameters.population import (
    bank_count,
    bank_labels,
    bank_name,
    positions_by_type,
)
from leverage_abm.models.parameters.validation import checked_entrant
from leverage_abm.models.slips import refuse_slips


class Roster:
    """The keeper of a model's lists of investors.

    Attributes:
        banks: every bank, by position, and `first_banks` those of the start.
        investors: those who take part in the next clearing.
        newcomers: those who have been created, and whose `setup` is still to come.
        active_banks: the banks in the totals of a row: those that have traded, and are not gone.
        recorded_banks: the banks that have a row. A failed one keeps its own, unless it is removed.
        extra_investors: the funds and other investors of the user's own that have a row.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.banks: list[Bank] = []
        self.first_banks: list[Bank] = []
        self.investors: tuple[Investor, ...] = ()
        self.newcomers: list[Investor] = []
        self.active_banks: list[Bank] = []
        self.recorded_banks: list[Bank] = []
        self.extra_investors: list[Investor] = []
        self.is_open = self.has_rules = False
        self.agent_counts: tuple[int, ...] | None = None  # when the members were last checked
        self._first_labels = bank_labels(model.parameters)
        self._labels = {*map(normalise, self._first_labels), *positions_by_type(model.parameters)}
        self._last_numbers = Counter[str]()
        self._added: list[dict[str, Any]] = []  # the entry of each bank that came later
        self._next_bank: tuple[Any, dict[str, Any]] | None = None  # its entry and its values
        self._new_entry: dict[str, Any] | None = None  # that of an entrant that is being made
        self._all_banks: tuple[Bank, ...] = ()
        self._is_outdated = True  # the lists must be made again after the next clearing
        self._is_started, self._prepared_at = False, 0
        self._settled_loss = 0.0  # of the creditors of those who are gone
        self._stepping: list[Any] = []  # the trader and the regulator, if they have a step
        self._classes = {type(model)}
        self.array: Any = None  # what calls a BankArray, if the banks have one

    def all_banks(self) -> tuple[Bank, ...]:
        if len(self._all_banks) != len(self.banks):
            self._all_banks = tuple(self.banks)
        return self._all_banks

    # Banks and their values.

    def create_banks(self) -> None:
        self.model.banks = AgentSet([], random=self.model.random)
        for values in self.model.bank_values(self.model.parameters):
            self._create_bank(None, values)
        self.first_banks = list(self.banks)

    def create_entrant(self, given: Mapping[str, Any]) -> Bank:
        bank = self._create_bank(*self._entrant(given))
        if self._is_started:
            self.admit()
        return bank

    def _create_bank(self, entry: Any, values: dict[str, Any]) -> Bank:
        self._next_bank = entry, values
        cls = values["bank_class"] or self.model.parameters["bank_class"] or Bank
        if is_bank_array(cls):
            from leverage_abm.models.bank_arrays.on_mesa import ArrayBank, MesaBanks

            cls, self.array = ArrayBank, self.array or MesaBanks(self.model)
        try:
            return cls(self.model)
        finally:
            self._next_bank = None

    def values_of_new_bank(self, cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values of a bank that is being made, by the model or by hand."""
        if "banks" not in vars(self.model):
            raise InputError("Call super().start() before you add a bank.")
        if self._next_bank and given:
            raise InputError(
                f"Set {min(given)} in the body of {cls.__name__}, not in its __init__."
            )
        entry, values = self._next_bank or self._entrant({**given, "bank_class": cls})
        if self.model.has_markets and has_own(cls, "portfolio_weights"):
            raise InputError(
                f"{cls.__name__}.portfolio_weights is never called, since in holdings a bank keeps "
                "its observed weights. Use the agent model for that decision."
            )
        self._next_bank, self._new_entry = None, entry
        return values

    def _entrant(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        entry = checked_entrant(self.model.name, len(self.banks), given, self.model.parameters)
        return entry, self._values_of_entrant(entry)

    def _values_of_entrant(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        """Unless it has its own, a new bank gets the equity of one bank at the start."""
        present = self.model.parameters
        values = present | {"banks": [entry], "n_banks": 1}
        if "initial_equity" in present:
            values["initial_equity"] /= bank_count(present)
        return next(self.model.bank_values(values))

    def listed_entries(self) -> list[Mapping[str, Any]]:
        """Return `banks` with the entrants, which take no part of the shares."""
        first = self.model.parameters["banks"] or [{}] * len(self.first_banks)
        return [*first, *({"initial_equity": 1.0} | entry for entry in self._added)]

    def values_of_banks(self) -> Iterator[tuple[Bank, Mapping[str, Any], dict[str, Any]]]:
        """Yield each bank that stays, with its entry and the model's present values for it."""
        first = list(self.model.bank_values(self.model.parameters))
        entries = [*entries_of(self.model.parameters), *self._added]
        for bank, entry in zip(self.banks, entries, strict=True):
            if not bank.is_leaving:
                is_first = bank.position < len(first)
                yield (
                    bank,
                    entry,
                    first[bank.position] if is_first else self._values_of_entrant(entry),
                )

    # Labels. No two agents share one.

    def _take_label(self, label: Any, who: Investor) -> Any:
        if normalise(label) in self._labels or label == "":
            raise InputError(
                f"{type(who).__name__}: the name {label!r} is in use, or empty. Give it its own."
            )
        self._labels.add(normalise(label))
        return label

    def _numbered_label(self, stem: str, who: Investor) -> str:
        """Reserve the first free one of "Fund", "Fund 2", "Fund 3" and so on."""
        while True:
            self._last_numbers[stem] += 1
            label = stem if (number := self._last_numbers[stem]) == 1 else f"{stem} {number}"
            if normalise(label) not in self._labels:
                return self._take_label(label, who)

    def _label_of_bank(self, bank: Bank, name: str | None) -> Any:
        if bank.position < len(self._first_labels):
            return self._first_labels[bank.position]
        if name is not None:
            return self._take_label(name, bank)
        if isinstance(self._first_labels[0], int) and str(bank.position) not in self._labels:
            return self._take_label(bank.position, bank)
        return self._numbered_label(f"bank {bank.position}", bank)

    def label_of(self, investor: Investor) -> Any:
        """Return what the run's tables call the investor."""
        if investor.table_label == "":
            stem = str(getattr(investor, "name", "") or type(investor).__name__)
            stem = "trader" if investor is self.model.trader else stem
            investor.table_label = self._numbered_label(stem, investor)
        return investor.table_label

    def describe(self, investor: Investor) -> str:
        """Return the investor as a message names it, such as "bank 2 (CappedBank)"."""
        label, cls = self.label_of(investor), type(investor).__name__
        name = bank_name(label) if isinstance(investor, Bank) else label
        return name if cls in ("Bank", "ArrayBank", label) else f"{name} ({cls})"

    # Joining.

    def enrol(self, investor: Investor, name: str | None) -> None:
        """Note an investor that is being created."""
        if not is_ours(cls := type(investor)) and cls not in self._classes:
            refuse_slips([*self._classes, *map(type, self.model.agents), cls])
            self._classes.add(cls)
            self.model.has_users_classes = True
        if isinstance(investor, Bank):
            investor.table_label = self._label_of_bank(investor, name)
            if self._new_entry is not None:
                self._added.append(self._new_entry)
                self.model.resume_for_an_entrant()
            self.banks.append(investor)
            self.model.banks.add(investor)
        elif name is not None:
            investor.name = investor.table_label = self._take_label(str(name).strip(), investor)
        self.newcomers.append(investor)

    def _let_in(self) -> list[Investor]:
        """Put the newcomers among the investors, and return them."""
        joining, self.newcomers = self.newcomers, []
        self.investors, self._is_outdated = (*self.investors, *joining), True
        for one in joining:
            if not isinstance(one, Bank) and one is not self.model.trader:
                self.label_of(one)
                self.extra_investors.append(one)
        return joining

    def open_market(self) -> None:
        """Open the market with all who have been created, so that they start with shares."""
        joining = self._let_in()
        self._count_banks()
        self.model.market.open(self.investors)
        self.model.dividends.open()
        was_open, self.is_open = self.is_open, True
        for participant in joining if was_open else (*joining, self.model.regulator):
            participant.setup()

    def finish_start(self) -> None:
        while self.newcomers:
            self.open_market()
        self._is_started = True
        others = self.model.trader, self.model.regulator
        self._stepping = [one for one in others if has_own(type(one), "step")]

    def admit(self) -> None:
        """Let in those who were created since the last call. They bring their assets as cash."""
        while self.newcomers:
            for one in self._let_in():
                one.setup()
                if isinstance(one, Bank) and one.rule_link:
                    one.rule_link.set_up()

    # Around the clearing. Each part is done once a step, whatever a user's `advance` leaves out.

    def before_decisions(self) -> None:
        model = self.model
        self._prepared_at = model.steps
        for participant in self._stepping:
            participant.step_if_due()
        if self.newcomers:
            self.admit()
        if model.loan_book.open:
            model.loan_book.pay_interest()

    def before_clearing(self) -> tuple[Investor, ...]:
        """Let each extra investor take its step and decide, and return all who take part."""
        if self._prepared_at != self.model.steps:
            self.before_decisions()
        for one in self.extra_investors[:]:
            one.step_if_due()
            if not one.is_leaving:
                one.decide()
        if self.newcomers:
            self.admit()
        return self.investors

    def after_clearing(self) -> None:
        """Give the entrants their rows, and wind up those who have sold everything."""
        if not self._is_outdated:
            return
        self.recorded_banks = list(filter(_keeps_its_row, self.recorded_banks))
        self.extra_investors = list(filter(_keeps_its_row, self.extra_investors))
        self._count_banks()
        sellers = [one for one in self.investors if one.is_leaving]
        self._is_outdated = bool(sellers)  # their last row is still to come
        if sellers:
            self._wind_up(sellers)

    def _count_banks(self) -> None:
        self.active_banks = [one for one in self.investors if isinstance(one, Bank)]
        newest = self.recorded_banks[-1].position if self.recorded_banks else -1
        self.recorded_banks += [bank for bank in self.active_banks if bank.position > newest]

    def check_members(self) -> None:
        """Refuse to go on if an investor was taken out of one of Mesa's sets, or put into one."""
        model = self.model
        counts = len(model.banks), len(model.agents), *map(len, model.agents_by_type.values())
        if counts == self.agent_counts:
            return
        staying = [one for one in (*self.investors, *self.newcomers) if not one.is_leaving]
        by_type = model.agents_by_type
        are_there = all(one in model.agents and one in by_type[type(one)] for one in staying)
        if not are_there or {*model.banks} != {one for one in staying if isinstance(one, Bank)}:
            raise InputError(
                "An agent was taken out of model.banks or model.agents, or put in, and its books "
                "would not follow. Call bank.remove() to let one leave, and model.add_bank()."
            )
        self.agent_counts = counts

    # Failing and leaving.

    def dismiss(self, investor: Investor) -> None:
        """Have a removed investor sell everything, and end its rows once it has."""
        if investor is self.model.trader:
            raise InputError(
                f"{type(investor).__name__} is the trader, without whom nobody buys what banks "
                "sell, so it cannot be removed. To shrink it, use a shock's trader_outflow."
            )
        investor.is_removed = True
        self._sell_off(investor)

    def _sell_off(self, investor: Investor) -> None:
        investor.is_leaving = self._is_outdated = True
        self.model.banks.discard(investor)
        self.agent_counts = None

    def note_failures(self) -> bool:
        """Sell off the banks and funds that have no equity, and say whether any is a bank."""
        failing: list[Any] = [bank for bank in self.active_banks if bank.equity <= 0]
        bank_fails = bool(failing)
        for one in self.extra_investors:
            if one.can_borrow and not one.is_leaving and one.equity <= 0:
                failing.append(one)
        for borrower in failing:
            self._note_failure(borrower)
            self._sell_off(borrower)
        if failing or self.model.creditor_loss or self._settled_loss:
            loss = expected_losses(self.model.loan_book, failing)[0] if failing else 0.0
            self.model.creditor_loss = self._settled_loss + loss
        return bank_fails

    def _note_failure(self, borrower: Borrower) -> None:
        borrower.fail()
        if isinstance(borrower, Bank):
            self.model.failures[borrower.position] = self.model.steps
        else:
            self.model.failed_funds[borrower.table_label] = self.model.steps

    def _wind_up(self, sellers: list[Investor]) -> None:
        if self.model.loan_book.open:
            settle_loans(self.model.loan_book, sellers)
        for one in sellers:
            one.wind_up()
            if isinstance(one, Borrower) and one.debt > 0:
                self._settled_loss += loss_of_outsiders(one)
                if not one.failed:
                    self._note_failure(one)
        self.investors = tuple(one for one in self.investors if not one.wound_up)
        self.active_banks = [bank for bank in self.active_banks if not bank.wound_up]


def _keeps_its_row(investor: Investor) -> bool:
    return not (investor.is_removed and investor.wound_up)
