"""From maps and gauges to answers: rain and storms, roughness, budgets, rills, and series over time."""
