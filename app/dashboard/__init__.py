"""The Dash app: its shell, pages, components and figures."""
