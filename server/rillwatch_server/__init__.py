"""Ingest, storage, jobs, health, API and pages."""
