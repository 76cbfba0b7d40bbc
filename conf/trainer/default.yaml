# Add any other argument of Lightning's Trainer as +trainer.NAME=VALUE.
max_epochs: 30 # the most epochs that a network trains for
min_epochs_share: 0.5 # earlier epochs cannot be chosen as the best
patience: 10 # epochs without a lower validation loss
batch_size: 16 # per device; a small cohort needs the steps
draws: 2 # random windows per recording and epoch
precision: auto # bf16 where the hardware has it, else fp32; or any of Lightning's, such as 16-mixed
accelerator: auto # cpu, gpu or any other of Lightning's; auto takes a GPU if there is one
devices: 1 # per node, or a list of GPUs such as [1]; more than one process means DDP
num_nodes: 1 # the number of machines, for DDP
threads: null # the cores that the run may keep busy; null: all, shared among parallel jobs
workers: null # members that train at once, which changes no result; null: enough for the cores, or one per GPU
cuda_graph: null # replay each step on a GPU, which is faster and changes no result; null: unless your own code takes part
checkpoint_every_s: 30.0 # how often a checkpoint is written, from which a killed run resumes
progress: true # show progress bars
