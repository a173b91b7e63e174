"""The order of the gates that measure a code's checks: the search for one, its distance, and its cache."""
