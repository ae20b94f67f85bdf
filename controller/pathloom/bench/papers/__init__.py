"""The evaluations of the five papers, rerun, and the count of whole tables under the PACO paper's paths."""
