"""What people get from a result: its folder, its picture and its page."""
