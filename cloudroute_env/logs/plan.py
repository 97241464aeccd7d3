"""Which rows and columns are read. Where a role has several candidates, it raises `Rivals`."""

from collections.abc import Sequence
from dataclasses import replace

from .abandonment import choose_outcomes, require_no_zeros, waits_in
from .arrival import choose_arrival, require_whole
from .columns import Column, find
from .counts import choose_counts
from .headings import MEAN, Stage
from .moments import moments_in, named_moment
from .options import ReadingOptions
from .questions import Question, Rivals
from .row_kinds import require_no_totals, require_one_kind, require_one_metric, require_one_row_each
from .rows import Selection
from .service import Service, choose_service, named_service


class Plan:
    def __init__(self, selection: Selection, names: Sequence[str], options: ReadingOptions) -> None:
        self.selection, self.options = selection, options
        self.notes, self.doubts = list[str](), list[str]()
        columns, standard = selection.columns, selection.table.standard
        is_open = options.each_row is None and not standard.arrival  # What a row is.
        if options.each_row not in ("request", "event"):
            require_one_metric(selection)
        if is_open:
            require_one_kind(selection)
        self._moments = moments_in(columns, options.time_format)
        if named := options.time_column or standard.arrival:
            self.arrival = named_moment(columns, self._moments, named, options.time_format)
        elif options.time_format and not self._moments:
            raise ValueError(f"no column has times in the format {options.time_format!r}")
        else:
            self.arrival = choose_arrival(columns, self._moments)
        self.time_is = options.time_is or (standard.stamp if named == standard.arrival else None)
        self.extras = {name: find(columns, name) for name in names}
        counted = options.count_column or standard.count
        self.count = find(columns, counted) if counted else None
        if not counted:
            require_whole(self.arrival, columns, options)
        if options.each_row in ("count", "rate", "total") or (is_open and not names):
            self.count = self.count or choose_counts(columns, self.arrival, options, self.doubts)
        if self.count and options.each_row in ("request", "event"):
            raise ValueError(f"the cells count requests, so a row is no {options.each_row}")
        if self.count and names:
            cause = f"the rows count requests in {self.count.name}"
            raise ValueError(f"{cause}, so no request has its own {names[0]}")
        if self.count:
            require_no_totals(selection)
        if is_open and not counted:
            require_one_row_each(selection, self.arrival, self.count is not None)
        self.identifier = self._identifier() if options.each_row == "event" else None
        named_ids = (c for c in columns if c.heading.identifies_request and is_open)
        self.key = self.identifier or (None if self.count else next(named_ids, None))
        self.service = None if options.durations is False else self._service()
        self.waits = self._waits()
        outcomes = choose_outcomes(columns, self.service, self.waits, options.gave_up)
        self.outcomes = None if self.count else outcomes
        if self.service and not (outcomes or options.gave_up or self.count or standard.arrival):
            require_no_zeros(self.service)
        self._doubt_arrival(bool(named))

    def _doubt_arrival(self, is_named: bool) -> None:
        arrival, label = self.arrival, self.arrival.label
        days = [column.name for column in self.selection.columns if column.kind == "day"]
        if days and arrival.is_numeric and not arrival.has_date:
            cause = f"{days[0]} is not used."
            self.doubts.append(f"{cause} If {label} begins again each day, the rate is wrong.")
        is_served_later = self.service and self.service.ends[:1] not in ((), (arrival,))
        if arrival.stage is Stage.START and not (is_named or is_served_later or self.count):
            self.doubts.append(
                f"The log has no earlier time than {label}. If requests waited before that, "
                "their arrivals were burstier than it shows."
            )

    def _identifier(self) -> Column:
        columns = [c for c in self.selection.columns if c not in self.arrival.columns]
        if self.options.id_column:
            return find(columns, self.options.id_column)
        found = [c for c in columns if c.heading.identifies_request]
        found = found or [c for c in columns if c.heading.is_identifier] or columns[:6]
        choices = [{"id_column": column.name} for column in found]
        raise Rivals("several columns may identify a request", choices)

    def _service(self) -> Service | None:
        options, given = self.options, (self.selection.columns, self._moments, self.arrival)
        if named := options.duration_column or self.selection.table.standard.duration:
            service: Service | None = named_service(*given, named)
        else:
            service = choose_service(*given, bool(self.count), self.notes)
        if service is None:
            return None
        if self.count and not (options.duration_is or service.columns[0].heading.has(MEAN)):
            cause = f"{service.name} may be the total or the mean of a row's requests"
            choices = [{"duration_is": "total"}, {"duration_is": "mean"}]
            raise Question(cause, [*choices, {"durations": False}])
        # Where both are plain numbers, the unit that was given for the times is also the service's.
        shared = options.time_unit if service.needs_unit and not self.arrival.has_date else None
        return replace(service, unit=options.duration_unit or service.unit or shared)

    def _waits(self) -> list[Service]:
        """A wait without a unit is written as the durations are, unless those name their own."""
        columns, service, options = self.selection.columns, self.service, self.options
        if options.wait_column:
            waits = [named_service(columns, self._moments, self.arrival, options.wait_column)]
        else:
            waits = waits_in(columns, self.arrival, service)
        shared = service.unit if service and not service.columns[0].heading.unit else None
        return [replace(wait, unit=options.wait_unit or wait.unit or shared) for wait in waits]
