"""One short file a method: network, model, driver, verified answer."""
