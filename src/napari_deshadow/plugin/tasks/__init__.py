"""Work in background threads.

There are two kinds. A run goes to a `Scheduler`, where a newer run replaces it. A save or an export
goes to a `TaskQueue`, where only the user's Cancel stops it.
"""
