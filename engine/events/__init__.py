"""When did it start? Steps, repairs and slow changes in each zone's net inflow."""

from engine.events.balance import Balance
from engine.events.finder import Event, Events, find_events

__all__ = ["Balance", "Event", "Events", "find_events"]
