"""One photo's marks, settings, history and runs, and the session that says which photo."""
