"""Many runs at once: markets × policies. docs/studies.md describes them."""
