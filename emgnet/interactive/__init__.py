"""`emgnet record` and `emgnet live`: a person with electrodes on, in front of a page or a terminal.

One thread (`_pump`) reads the source, decodes and follows the prompts. Nothing else can make it wait: files
and the terminal belong to the main thread (`session`), the page to a third (`_server`), and training to
another process (`_worker`). So this process never imports torch.

The page gets a frame only when it has drawn the last, just after a decision, so a slow or closed page delays
nothing. The latency that it shows runs from the parsed samples to the sent decision.
"""
