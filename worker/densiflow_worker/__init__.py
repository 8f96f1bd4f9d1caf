"""Claims jobs, runs them, records their outcomes and recovers lost ones. Not a public interface."""
