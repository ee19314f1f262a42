"""What a sweep can vary, and what it can measure at each point."""
