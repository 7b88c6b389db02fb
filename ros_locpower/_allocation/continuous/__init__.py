"""The paper's programs, on its ideal link: `Allocator`, `Problem` and `Result`."""
