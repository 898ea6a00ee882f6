"""What helpers do for the API. Each errand takes a `Link`, and gives text or bytes to pass on."""
