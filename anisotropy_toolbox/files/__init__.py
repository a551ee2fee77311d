"""Systems, designs and measurement logs in files."""
