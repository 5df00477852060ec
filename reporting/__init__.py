"""Present results to people: MLflow tracking, terminal summaries, explanations and the HTML report."""
