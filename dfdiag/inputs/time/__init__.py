"""Dates and times, however they are written, and their calendars."""
