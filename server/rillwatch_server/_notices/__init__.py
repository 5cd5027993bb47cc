"""Tells people about alerts.

`subscriptions` are their choices, `outbox` fills a table, and `delivery` empties it.
"""
