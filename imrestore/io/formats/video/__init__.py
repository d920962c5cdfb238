"""MP4, MOV, Matroska and AVI, through PyAV."""
