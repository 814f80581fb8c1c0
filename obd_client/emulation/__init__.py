"""Stand-ins for a car's hardware and its cellular link, each on a free loopback port."""
