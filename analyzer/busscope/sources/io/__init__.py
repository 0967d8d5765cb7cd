"""From names to streams of bytes: files, pipes, compression and archives; and logs merged by time."""
