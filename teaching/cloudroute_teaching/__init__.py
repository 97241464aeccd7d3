"""The lab and the course, which the commands of those names write. Nothing here is public."""
