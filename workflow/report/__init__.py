"""Tables, figures and pages. They show what `workflow.analysis` returns."""
