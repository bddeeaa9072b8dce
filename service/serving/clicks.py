"""A dataset with events and no ratings is fitted and served as clicks: each wanted pair, rated 1."""

import threading

from service.serving.events import EventsView
from service.serving.ratings import RatingsView
from service.store import DatasetSettings, as_clicks


class Clicks:
    """The clicks of a dataset's latest events, kept from one revision to the next."""

    def __init__(self) -> None:
        self._last: tuple[EventsView, DatasetSettings, RatingsView] | None = None
        self._lock = threading.Lock()

    def of(self, events: EventsView, settings: DatasetSettings) -> RatingsView:
        with self._lock:
            last = self._last
            if last and last[1] == settings and (new := events.appended_since(last[0])) is not None:
                view = last[2].after([as_clicks(new, settings)] if len(new) else [])
            else:
                view = RatingsView.of([as_clicks(events.table, settings)])
            self._last = (events, settings, view)
            return view
