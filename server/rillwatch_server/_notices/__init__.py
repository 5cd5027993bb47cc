"""Tells people about alerts.

`subscriptions` are their choices, `outbox` fills a table, `delivery` empties it, and
`sending` talks to a service.
"""
