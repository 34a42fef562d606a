"""The data behind the explorer of a report, whose scripts are among the templates."""
