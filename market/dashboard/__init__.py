"""The live dashboard. Only its widgets import Streamlit."""
