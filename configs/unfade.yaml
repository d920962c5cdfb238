# imrestore unfade sample_images/astronaut-faded.png --config configs/unfade.yaml -o out/
command: unfade
strength: 0.9
