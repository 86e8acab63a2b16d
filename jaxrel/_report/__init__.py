"""One page of HTML that an engineer can sign and send."""
