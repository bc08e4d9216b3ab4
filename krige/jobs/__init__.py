"""One function a user's task: files and options in, files and a result out."""
