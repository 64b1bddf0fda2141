"""Layer 2: how a trial runs. Scenarios, looks, rules, pending outcomes and their completion."""
