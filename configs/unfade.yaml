# imrestore unfade sample_images/astronaut-old.jpg --config configs/unfade.yaml -o out/
command: unfade
strength: 0.9
