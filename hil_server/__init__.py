"""The loop: advice, tracking, SUMO, the session, recordings, the web server and experiments."""
