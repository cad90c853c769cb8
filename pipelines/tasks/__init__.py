"""One file for each public function, with the job and the source that they share."""
