"""What plays a policy: loading and stepping it, lanes, the client and its socket."""
