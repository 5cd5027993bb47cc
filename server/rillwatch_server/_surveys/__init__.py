"""Hand-held surveys: from uploaded photos and videos to an epoch in the queue."""
