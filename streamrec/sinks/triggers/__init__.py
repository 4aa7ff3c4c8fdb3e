"""Triggers for closed-loop experiments. Unlike an alert, a trigger goes out at once or not at all."""
