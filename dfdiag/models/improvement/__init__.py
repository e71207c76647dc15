"""From a fitted model to a better one: respecification, remedies and the search."""
