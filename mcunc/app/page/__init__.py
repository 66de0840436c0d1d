"""The calculations behind mcunc's web page. The web server itself is in `mcunc.app.web`."""
