"""The estimators whose predictors are distances."""
