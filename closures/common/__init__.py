"""What every layer needs: errors, stored files, users' text files and the local cache."""
