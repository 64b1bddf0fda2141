"""How data arise: from a function, from the model or from a pilot study."""
