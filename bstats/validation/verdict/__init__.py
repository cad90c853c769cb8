"""Whether a B can be trusted: the rules, and what each finds."""
