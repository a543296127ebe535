"""Views of risk: rules that change the severity and the frequency of any losses."""
