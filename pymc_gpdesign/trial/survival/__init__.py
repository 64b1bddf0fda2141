"""The parts of a trial whose outcome is a time to an event."""
