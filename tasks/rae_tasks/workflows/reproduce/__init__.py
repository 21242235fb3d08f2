"""The paper's test cases, and the user's own, as one DAG."""
