"""What the columns of each tool's tables mean. docs/other-tools.md lists the layouts for users."""
