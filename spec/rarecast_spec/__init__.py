"""The contract between users and the service: jobs, formulas, results and errors."""
