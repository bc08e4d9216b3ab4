"""The plugin, its Processing provider and its windows."""
