"""Who may see and do what: users and their roles, passwords, logins, links and API tokens."""
