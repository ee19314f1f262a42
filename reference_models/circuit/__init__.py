"""A piecewise-linear circuit solver that steps from event to event, and knows nothing of any IC."""
