"""Which engines a call tries, and what each is expected to cost."""
